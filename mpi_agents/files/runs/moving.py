"""Find the files that a run folder names, after they have moved with it."""

import os
import re
from pathlib import Path
from typing import Any


def followed(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A summary's or a sweep's JSON, with its problem, methods and graphs where they now are."""

    def found(path: Any) -> Any:
        if not (isinstance(path, str) and os.path.isabs(path)) or os.path.exists(path):
            return path
        places = [folder / Path(path).name, folder.absolute().parent / Path(path).name]
        if was_in := stored.get("folder"):
            places.insert(0, folder.absolute() / os.path.relpath(path, was_in))
        return next(filter(os.path.exists, map(os.path.abspath, places)), path)

    problem = stored.get("problem", stored)
    if "location" in problem:  # else its reader names the cause
        problem["location"] = found(problem["location"])
    options = stored.get("options") or stored.get("given", {})
    if options.get("graph"):
        options["graph"] = [*map(found, options["graph"])]
    if options.get("method"):
        options["method"] = [found(file) + rest for file, rest in map(split, options["method"])]
    return stored


def split(method: str) -> tuple[str, str]:
    """A stored method's file and its parameters; or else all of it, and nothing."""
    match = re.fullmatch(r"(.*\.py)((?::[^/]*)?)", method)
    return (match[1], match[2]) if match else (method, "")
