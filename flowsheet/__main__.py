"""`python -m flowsheet` is the `flowsheet` command."""

import sys

from flowsheet.command import main

if __name__ == "__main__":
    if not sys.flags.safe_path:
        # Python put the working directory first, where a user's files would hide the libraries.
        sys.path.append(sys.path.pop(0))
    sys.exit(main())
