"""MkDocs hooks: add the API reference to the site, and the snippets' output to its pages."""

import hashlib
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import reference
import snippets
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.files import File, Files

log = get_plugin_logger("manual")


def on_config(config: MkDocsConfig) -> None:
    """List the reference's pages after api.md."""
    entries = next(item["Reference"] for item in config.nav if "Reference" in item)
    entries += [
        {section: [{title: reference.location(path)} for title, path in pages.items()]}
        for section, pages in reference.sections().items()
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Run the snippets of every page, and add their figures and the reference."""
    pages = list(files.documentation_pages())
    outputs = _outputs([page for page in pages if snippets.steps(page.content_string)], config)
    for page in pages:
        text, figures = snippets.with_outputs(page.content_string, outputs.get(page.src_uri, []), page.name)
        page.content_string = reference.linked(text, overview=page.src_uri == "api.md")
        for name, figure in figures.items():
            files.append(File.generated(config, name, content=figure))
    for section in reference.sections().values():
        for path in section.values():
            files.append(File.generated(config, reference.location(path), content=reference.page(path)))


def _outputs(pages: list[File], config: MkDocsConfig) -> dict[str, list[snippets.Output]]:
    """Run the pages in worker processes, but for those whose output was kept."""
    # The workers import from this folder, which MkDocs takes off the path once it has loaded the hooks.
    sys.path.append(str(Path(__file__).parent))
    outputs, running, failed = {}, {}, []
    with ProcessPoolExecutor(config.extra["processes"], multiprocessing.get_context("spawn")) as pool:
        for page in sorted(pages, key=lambda page: -len(snippets.steps(page.content_string))):
            kept = _kept(page, config)
            if kept and kept.exists():
                outputs[page.src_uri] = [snippets.Output(*one) for one in json.loads(kept.read_text())]
            else:
                running[page] = pool.submit(snippets.run, page.abs_src_path, page.content_string)
        for page, job in running.items():
            if error := job.exception():
                # The cause holds the worker's traceback.
                log.error("%s failed:%s", page.src_uri, error.__cause__ or error)
                failed.append(page.src_uri)
                continue
            outputs[page.src_uri], seconds = job.result()
            log.info("Ran %s in %.1f CPU seconds", page.src_uri, seconds)
            if kept := _kept(page, config):
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(outputs[page.src_uri]))
    if failed:
        raise PluginError(f"The snippets of {', '.join(failed)} failed.")
    return outputs


def _kept(page: File, config: MkDocsConfig) -> Path | None:
    """Where the output of this page's code is kept between builds, if anywhere."""
    if not config.extra["keep_output"]:
        return None
    code = json.dumps([code for _, code in snippets.steps(page.content_string)])
    digest = hashlib.sha256(code.encode()).hexdigest()[:16]
    return Path(config.extra["keep_output"], f"{page.name}-{digest}.json")
