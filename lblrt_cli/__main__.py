"""``python -m lblrt_cli``."""

from lblrt_cli.main import main

if __name__ == "__main__":
    main()
