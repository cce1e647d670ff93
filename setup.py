"""The R package's source ships in the wheel too, for `micbio.r.attach` and R's `p.adjust`."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["micbio*"]), "micbio.r.wrappers"],
    package_dir={"micbio": "micbio", "micbio.r.wrappers": "R/R"},
    package_data={"micbio": ["py.typed", "report/templates/*"], "micbio.r.wrappers": ["*.R"]},
)
