"""`python -m signcem` is the `signcem` command."""

import sys

from .pipeline.cli import main

sys.exit(main())
