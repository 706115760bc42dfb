"""The start of the command `fasttomo`, and of `python -m fasttomo`."""

import sys


def main() -> None:
    """Load the command, and run it. Loading takes long enough to meet Ctrl-C."""
    try:
        from fasttomo._cli.main import main as run
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)
    run()


if __name__ == "__main__":
    main()
