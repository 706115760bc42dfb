"""`python -m fasttomo`."""

from fasttomo._cli.main import main

if __name__ == "__main__":
    main()
