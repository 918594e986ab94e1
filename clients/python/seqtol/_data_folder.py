"""Where this computer keeps its embedded store, and the state of `ingest` and `watch`."""

import os
from pathlib import Path


def data_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("SEQTOL_DATA_DIR") or platformdirs.user_data_dir("seqtol"))
