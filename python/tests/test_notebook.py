import html
import json
import sys

import nbclient
import nbformat

CELLS = [
    "import knothe\nimport numpy as np\ntimes = np.array([1.0, 2.0])",
    "def simulate(a):\n    return a * times",
    """problem = {"parameters": {"a": "normal(0, 1)"}, "data": {"y": [2.1, 3.9]},
           "observations": {"y": "normal(prediction, 0.1)"}}
knothe.run(problem, model=simulate, accuracy=0.2)""",
    "def simulate(a):\n    return a * times",
    "result = knothe.run(problem, model=simulate, accuracy=0.2)",
]


def test_a_notebook_shows_progress_and_the_report_and_resumes(study, monkeypatch):
    kernel = study / "jupyter" / "kernels" / "this"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "this", "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(study / "jupyter"))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in CELLS])
    nbclient.NotebookClient(notebook, kernel_name="this", timeout=300).execute()

    def outputs(cell, kind):
        return [output for output in notebook.cells[cell].outputs if output.output_type == kind]

    (progress,) = outputs(2, "display_data")
    assert progress.data["text/plain"].startswith("[0:")
    (shown,) = outputs(2, "execute_result")
    assert "The run converged" in html.unescape(shown.data["text/html"])
    assert "Resumed" in "".join(output.text for output in outputs(4, "stream"))
