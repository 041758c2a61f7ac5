"""Where metrics, tables, pictures and audio go."""

from priorsep.old_paths import serve

serve(__name__)
