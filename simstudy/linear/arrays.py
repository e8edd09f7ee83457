"""Array types, and the one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError
from simstudy.linear.kernel_cache import cache_on_disk
from simstudy.linear.kernels import kernel

# The dtype is left open because NumPy's stubs lose it in most arithmetic.
Array = NDArray[Any]
"""A NumPy array, usually of floats."""
Mask = NDArray[np.bool_]
"""A NumPy array of booleans."""
Indices = NDArray[np.intp]
"""A NumPy array of positions."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}

# glibc hands large arrays back to the system, and faults them in again for the next chunk, until it has
# once freed a larger one. This one is never touched, so it costs no memory.
np.empty(2**25 - 2**16, np.uint8)


def compiled(function: _Function) -> _Function:
    """Compile a kernel on first use and cache it on disk where that is possible.

    Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.

    Args:
        function: A function of numbers and arrays, in the part of Python that numba accepts.

    Returns:
        A function with the same arguments.

    Example:
        >>> from simstudy.linear import compiled
        >>> compiled(lambda x: 2 * x)(1.5)
        3.0
    """
    dispatcher = _dispatcher(function, _OPTIONS)
    cache_on_disk(dispatcher, function)
    return cast(_Function, dispatcher)


def subroutine(function: _Function) -> _Function:
    """Compile a part of other kernels that neither allocates nor returns an array.

    It need not count references to its arrays, which would be most of the cost of a short call.

    Args:
        function: A function that works in the arrays that it is given.

    Returns:
        A function with the same arguments, for ``compiled`` functions to call.

    Example:
        >>> from simstudy.linear import compiled, subroutine
        >>> first = subroutine(lambda values: values[0])
        >>> compiled(lambda values: 2 * first(values))(np.array([1.5]))
        3.0
    """
    return cast(_Function, _dispatcher(function, {**_OPTIONS, "_nrt": False}))


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    is_built_in = str(function.__module__).startswith("simstudy.")
    return kernel(function, options) if is_built_in else numba.njit(**options)(function)


def dense(values: Any) -> Array:
    """Contiguous, writeable floats: the one layout for which kernels are compiled.

    Args:
        values: An array, which is copied only if it has another layout, or nested lists.

    Returns:
        An array of the same shape, of 64-bit floats in C order.

    Example:
        >>> from simstudy.linear import dense
        >>> dense(np.eye(2, dtype=int).T).flags.c_contiguous
        True
    """
    array = np.asanyarray(values, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def as_array(values: Any, name: str, **axes: int | None) -> Array:
    """A user's numbers as a finite array with the named axes; ``None`` allows any length.

    Args:
        values: The numbers, as an array or nested lists.
        name: What an error calls them.
        **axes: The name and the length of each axis.

    Returns:
        A new array of floats, with one dimension for each of the ``axes``.

    Raises:
        InputError: If the shape is wrong, or a value is not a finite number.

    Example:
        >>> from simstudy.linear import as_array
        >>> as_array([[1, 0]], "loading", variables=1, states=None)
        array([[1., 0.]])
    """
    wanted = " by ".join(axis if size is None else f"{size} {axis}" for axis, size in axes.items())
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in rows of equal length, {wanted}") from None
    if array.ndim != len(axes) or any(
        size not in (None, found) for size, found in zip(axes.values(), array.shape, strict=True)
    ):
        raise InputError(f"{name} has shape {array.shape}, but must be {wanted}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite")
    return array
