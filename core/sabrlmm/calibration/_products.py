"""The product of two sparse matrices that is itself dense. scipy would build it sparse first."""

import numpy as np
from scipy import sparse

from sabrlmm._arrays import FloatArray, IntArray
from sabrlmm._jit import compiled

_Rows = tuple[IntArray, IntArray, FloatArray]


def dense_product(left: sparse.sparray, right: sparse.sparray) -> FloatArray:
    product = np.zeros((left.shape[0], right.shape[1]))
    _multiply(_rows(left.tocsr()), _rows(right.tocsr()), product)
    return product


def _rows(matrix: sparse.csr_array) -> _Rows:
    starts, columns = (np.asarray(each, np.int64) for each in (matrix.indptr, matrix.indices))
    return starts, columns, np.asarray(matrix.data, np.float64)


@compiled
def _multiply(left: _Rows, right: _Rows, product: FloatArray) -> None:
    (starts, middles, factors), (firsts, columns, values) = left, right
    for row in range(len(product)):
        for k in range(starts[row], starts[row + 1]):
            if factors[k] != 0.0:
                for j in range(firsts[middles[k]], firsts[middles[k] + 1]):
                    product[row, columns[j]] += factors[k] * values[j]
