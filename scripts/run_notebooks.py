"""Run the notebooks and keep their outputs; with --quick, use few draws and keep none."""

import argparse
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from joblib import Parallel, delayed
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).parents[1] / "notebooks"


def run(path: Path, keep: bool) -> bool:
    """Whether it went well. One that lacks a public study is skipped, with how to get it."""
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:
        client = NotebookClient(notebook, resources={"metadata": {"path": folder}})
        client.km = client.create_kernel_manager()
        if os.name == "posix":  # so that no port is opened
            client.km.transport, client.km.ip = "ipc", str(Path(folder) / "kernel")
        client.record_timing = client.store_widget_state = False
        try:
            client.execute()
        except CellExecutionError as error:
            absent = "RATERLENS_DATA" in error.evalue
            print(f"{path.name} is skipped. {error.evalue}" if absent else f"{path.name}: {error}")
            return absent and not os.environ.get("RATERLENS_REQUIRE_DATA")
    for cell in notebook.cells:
        if cell.cell_type == "code":  # what goes to standard error names this machine's files
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    if keep:
        nbformat.write(notebook, path)
    print(f"{path.name} ran.")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    os.environ["FEW_DRAWS"] = "1" if given.quick else ""
    paths = given.notebooks or sorted(FOLDER.glob("*.ipynb"))
    runs = Parallel(2, prefer="threads")(delayed(run)(path, not given.quick) for path in paths)
    sys.exit(not all(runs))
