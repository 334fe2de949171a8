"""The IOOS compliance checker's opinion of a file."""

import warnings

import netCDF4
from compliance_checker.cf.cf_1_11 import CF1_11Check
from compliance_checker.suite import CheckSuite

BROKEN_CHECKS = ["check_domain_variables"]
"""This one raises inside the checker for ragged and point files. Ours have no domain variable."""


def cf_complaints(path):
    """Its errors and warnings under CF 1.11. Suggestions are left out."""
    suite = CheckSuite()
    suite.checkers = {"cf": CF1_11Check}
    with netCDF4.Dataset(path) as dataset, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        groups, crashes = suite.run_all(dataset, ["cf"], skip_checks=BROKEN_CHECKS)["cf"]
    failed = [group for group in groups if group.weight > 1 and group.value[0] < group.value[1]]
    return [*crashes, *(message for group in failed for message in group.msgs or [group.name])]
