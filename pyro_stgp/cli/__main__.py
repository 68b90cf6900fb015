import sys

from pyro_stgp.cli import main

if __name__ == "__main__":
    sys.exit(main())
