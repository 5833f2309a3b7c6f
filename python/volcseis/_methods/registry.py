"""Which methods are registered."""

from importlib import import_module
from pkgutil import iter_modules

from volcseis._methods.declaration import Method, method_of


def methods_in(package: str) -> dict[str, Method]:
    """The public methods of a package such as ``locate``, by name."""
    parent = import_module(f"volcseis.{package}")
    # Asking the package for each name would also import those that are no methods, and are slow.
    folders = [
        import_module(f"{parent.__name__}.{found.name}")
        for found in iter_modules(parent.__path__)
        if found.ispkg
    ]
    functions = (vars(folder).get(name) for name in parent.__all__ for folder in folders)
    methods = [method_of(one) for one in functions if hasattr(one, "_method")]
    return {one.name: one for one in sorted(methods, key=lambda one: one.rank)}


def tremor_locators() -> dict[str, Method]:
    """The locators that a joint location combines, in the order of its columns."""
    return {name: one for name, one in methods_in("locate").items() if one.measures}
