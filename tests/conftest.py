import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# The tests compile hundreds of mechanisms, which have no place in the user's own cache.
os.environ.setdefault("KINSYM_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kinsym"))

# No test may fail for being slow.
settings.register_profile("untimed", deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")
