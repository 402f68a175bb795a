"""``python -m processor`` is the ``edgesketch`` command."""

import sys

from processor.cli import main

sys.exit(main())
