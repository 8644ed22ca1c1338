"""Many scenes through a forward model, and many soundings through a retriever."""

from retrieval.batches.many import observe_many, retrieve_many

__all__ = ["observe_many", "retrieve_many"]
