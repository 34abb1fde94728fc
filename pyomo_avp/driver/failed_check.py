"""A point that passes the program's check, and fails on the user's model.

Where the two differ only in the order of their sums, the model judges just the last point. If it
refuses that, the search is repeated, and it judges each one.
"""

from ..core.options import Options
from ..forms.form import Form
from .attempts import Attempts
from .reporting.conclusion import Ending


def search_and_check(attempts: Attempts, form: Form, options: Options) -> Ending:
    checker, is_observed = attempts.checker, attempts.observer is not None
    is_early = checker is not None and (checker.sees_every_point or is_observed)
    ending = attempts.search(form, options, checks_each=is_early)
    if is_early or (ruling := ending.ruling) is None or not (ruling.fault or ruling.dispute):
        return ending
    attempts.log.remark("The model refuses that point. Searching again, with each one checked.")
    again = attempts.search(
        form, options, checks_each=True, known=None if ruling.fault else ruling.x
    )
    again.search.refusal = again.search.refusal or ruling.fault or ruling.dispute
    return again
