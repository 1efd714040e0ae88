"""The library's exceptions and its warning."""


class LimitError(ValueError):
    """The work asked for is past a stated limit. It is a ``ValueError``.

    Examples
    --------
    >>> import williams_doe as wd
    >>> try:
    ...     wd.construct(5, 20_000)
    ... except wd.LimitError as error:
    ...     print(error)
    20,000 factors are past the limit of 10,000.
    """


class FormatError(ValueError):
    """A file is damaged, ambiguous, or not of the expected kind. It is a ``ValueError``.

    Examples
    --------
    >>> import williams_doe as wd
    >>> try:
    ...     wd.Design.from_json("{}")
    ... except wd.FormatError as error:
    ...     print(error)
    This is not a saved design: it lacks "format": "williams-doe design".
    """


class DesignWarning(UserWarning):
    """A result was returned, but it rests on something that the caller should check.

    Examples
    --------
    >>> import williams_doe as wd
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", wd.DesignWarning)
    ...     beta = wd.beta_pattern([[0], [1], [5]])
    >>> str(caught[0].message)[:40]
    'The values of x1 are not equally spaced.'
    """
