"""Run a notebook in an empty folder, and keep its outputs in it: `make tutorial`."""

import sys
import tempfile

import nbformat
from nbclient import NotebookClient


def main(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        place = {"metadata": {"path": folder}}
        client = NotebookClient(notebook, resources=place, record_timing=False)
        client.coalesce_streams = True
        client.execute()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    main(sys.argv[1])
