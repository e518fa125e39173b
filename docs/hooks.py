"""MkDocs hooks that put the rendered vignettes, which lie outside `docs/`, on the site."""

from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    for path in sorted((ROOT / "reference_outputs").rglob("*")):
        if path.suffix in (".md", ".png"):
            name = path.relative_to(ROOT).as_posix()
            files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.startswith("reference_outputs/"):
        return markdown.replace("../docs/", "../")
    return markdown.replace("](../reference_outputs/", "](reference_outputs/")
