"""The entry point of the analysis container, whose port Compose publishes on 127.0.0.1 only."""

import asyncio
import sys
from pathlib import Path

from loopbed_analysis.showing.web.server import serve

if __name__ == "__main__":
    asyncio.run(serve(Path(sys.argv[1]), "0.0.0.0", 8765, None))
