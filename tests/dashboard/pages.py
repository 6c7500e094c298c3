"""What the tests of the page share."""

import re


def visit(page, address, **query):
    page.goto(address + "/?" + "&".join(f"{name}={value}" for name, value in query.items()))


def allow(errors, pattern):
    errors[:] = [error for error in errors if not re.search(pattern, error)]


def percent(share):
    return f"{100 * share:.1f}%"
