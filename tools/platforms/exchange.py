"""Save a file of every kind into a folder, or open those that another system saved there, and go on from them.

It is run as `exchange.py save FOLDER` or `exchange.py open FOLDER`, with tests/ on the path.
"""

import json
import sys
import warnings
from pathlib import Path

from archive import test_saved

from fasttomo import TomographyWarning


def main(action: str, folder: Path) -> None:
    if action == "save":
        items = test_saved.items_to_keep()
        folder.mkdir(exist_ok=True)
        for name, item in items.items():
            item.save(folder / f"{name}.npz")
        (folder / "values.json").write_text(json.dumps({name: test_saved.summary(items[name]) for name in items}))
        return
    files = sorted(folder.glob("*.npz"))
    if not files:
        sys.exit(f"failed: {folder} holds no saved file")
    for file in files:
        test_saved.test_a_kept_file_means_what_it_meant(file)
    print(f"ok: the {len(files)} files in {folder} mean on {sys.platform} what they meant")


if __name__ == "__main__":
    warnings.simplefilter("ignore", TomographyWarning)
    main(sys.argv[1], Path(sys.argv[2]))
