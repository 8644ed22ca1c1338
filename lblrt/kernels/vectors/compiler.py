"""Shortens the first start's compiling. It builds on Numba's private classes, so `jit` is ready to do without it."""

import gc
from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    """Numba would optimise each part and turn it into machine code, and then do both again within each caller."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage in (Linkage.external, Linkage.linkonce_odr):
                self._shared_module.get_function(function.name).linkage = Linkage.linkonce_odr
                function.linkage = Linkage.available_externally


class PartCompiler(Compiler):
    """For a function that only other compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCompiler(Compiler):
    """Compiling makes millions of objects, which Python would search for cycles again and again."""

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


def ignore_literals(dispatcher: Any) -> None:
    """Or Numba would compile a part anew for each constant that it is called with."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template_for(tuple(map(types.unliteral, kinds)), named)
