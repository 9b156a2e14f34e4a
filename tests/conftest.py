import os
from pathlib import Path

# The tests compile hundreds of mechanisms, which have no place in the user's own cache.
os.environ.setdefault("KINSYM_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kinsym"))
