"""`python -m jdromor`."""

import sys

from jdromor._cli.main import main

sys.exit(main())
