import sys

from pfgpu.cli import main

sys.exit(main())
