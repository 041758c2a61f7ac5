"""Reading, writing, resampling and chunking audio."""

from priorsep.old_paths import serve

serve(__name__)
