"""Every vignette runs, and its rendered page is current."""

import re

import pytest

from vignettes import render

VIGNETTES = render.vignettes()


@pytest.mark.parametrize("name", VIGNETTES)
def test_rendered_page_is_current(name):
    page, stored = render.render(name, VIGNETTES[name]), render.OUTPUTS / f"{name}.md"
    remedy = f"Run: python vignettes/render.py {name}"
    assert stored.exists(), remedy
    change = render.difference(stored.read_text(encoding="utf-8"), page.text)
    assert change is None, f"{stored.name} is stale. {remedy}\n{change}"
    assert [link for link in page.figures if not (stored.parent / link).exists()] == [], remedy
    machine = r"/(tmp|home|Users|var/folders)/|[A-Z]:\\|" + re.escape(f"{render.VIGNETTES.parent}/")
    assert not re.search(machine, page.text)


def test_cells_show_prose_output_warnings_and_figures(tmp_path):
    script = tmp_path / "deep" / "demo.py"
    script.parent.mkdir()
    script.write_text(
        "# ---\n# jupyter: header\n# ---\n\n# %% [markdown]\n# # Title\n#\n# Words.\n\n# %%\n"
        "import matplotlib.pyplot as plt\nfrom ipwsurv.errors import warn\n"
        "open('made.txt', 'w').close()\nprint('one')\nwarn('look')\n1 + 1\n\n"
        "# %%\nplt.plot([1, 2])\nplt.show()\n"
    )
    (tmp_path / "helper.py").write_text("x = 1\n")
    assert render.vignettes(tmp_path) == {"deep/demo": script}
    page = render.render("deep/demo", script)
    assert "# Title\n\nWords." in page.text
    assert "header" not in page.text
    assert "```text\none\nIpwsurvWarning: look\n2\n```" in page.text
    assert not list(tmp_path.rglob("made.txt"))
    target = render.write("deep/demo", page, tmp_path / "out")
    assert (target.parent / "figures/demo-1.png").read_bytes().startswith(b"\x89PNG")
    render.write("deep/demo", render.Page("text", {}), tmp_path / "out")
    assert not (target.parent / "figures/demo-1.png").exists()


@pytest.mark.parametrize(
    ("before", "after", "same"),
    [
        ("A  0.7412  -.1301273", "A 0.7413 -.1301274", True),
        ("x -0.0000", "x  0.0000", True),
        ("0.30000000000000004", "0.3", True),
        ("gap 3.1e-15", "gap 8.9e-14", True),
        ("(np.float64(0.5), np.True_)", "(0.5, True)", True),
        ("Name: a, dtype: str", "Name: a, dtype: object", True),
        ("0.7412", "0.7414", False),
        ("0.5", "0.54", False),
        ("0.74", "-0.74", False),
        ("750 events", "751 events", False),
        ("robust 0.1", "model 0.1", False),
        ("0.1 0.2", "0.1", False),
        ("a\nb", "a", False),
    ],
)
def test_only_real_changes_are_stale(before, after, same):
    old, new = (f"Prose.\n\n```text\n{text}\n```\n" for text in (before, after))
    assert (render.difference(old, new) is None) == same


def test_prose_and_code_must_be_identical():
    assert render.difference("```python\nx = 0.11\n```\n", "```python\nx = 0.12\n```\n")
