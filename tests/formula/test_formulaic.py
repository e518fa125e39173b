"""All that the package assumes about formulaic."""

import pickle

import formulaic
import numpy as np
import pytest
from formulaic.errors import FormulaicError
from formulaic.transforms import basis_spline, poly
from formulaic.utils.constraints import LinearConstraints
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from ipwsurv.formula.constraints import linear_hypothesis
from ipwsurv.formula.terms import parse_formula

X = np.linspace(0, 1, 12) ** 2


def test_poly_learns_in_the_state_that_it_is_given_and_in_no_other():
    state = {}
    columns = np.asarray(poly(X, degree=3, raw=False, _state=state))
    assert state
    assert_allclose(columns.T @ columns, np.eye(3), atol=1e-12)
    kept = pickle.loads(pickle.dumps(state))
    assert_allclose(np.asarray(poly(X[:2], degree=3, raw=False, _state=kept)), columns[:2])
    assert not np.allclose(np.asarray(poly(X[:6], degree=3, raw=False, _state={})), columns[:6])


def test_raw_poly_gives_powers():
    assert_allclose(poly(X, degree=2, raw=True, _state={}), np.column_stack([X, X**2]))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("knots", [[], [0.3], [0.2, 0.6]])
def test_basis_spline_gives_its_columns_in_order_and_remembers_nothing(knots, intercept):
    x, given = np.append(X, [-0.5, 1.5]), list(knots)
    settings = {"lower_bound": 0, "upper_bound": 1, "extrapolation": "extend"}
    columns = basis_spline(x, knots=given, degree=2, include_intercept=intercept, **settings)
    expected = BSpline([0, 0, 0, *knots, 1, 1, 1], np.eye(len(knots) + 3), 2)(x)
    assert_allclose(np.column_stack(list(columns.values())), expected[:, 1 - intercept :])
    assert given == knots


def test_constraints_are_rows_of_a_matrix_with_their_values():
    parsed = LinearConstraints.from_spec("b0+2*b2=1.5,0-b1/4,b0=b1", ["b0", "b1", "b2"])
    assert_allclose(parsed.constraint_matrix, [[1, 0, 2], [0, -0.25, 0], [1, -1, 0]])
    assert_allclose(parsed.constraint_values, [1.5, 0, 0])


def test_a_hypothesis_may_have_a_minus_sign_anywhere():
    matrix, values = linear_hypothesis("-a = -1e-1, -b + a = -a", ["a", "b"], {})
    assert_allclose(matrix, [[-1, 0], [2, -1]])
    assert_allclose(values, [-0.1, 0])


@pytest.mark.parametrize("spec", ["b0*b1", "b0/b1", "b0+", "(b0", "b9", "b0^2"])
def test_a_constraint_that_is_not_linear_raises_what_we_catch(spec):
    with pytest.raises((FormulaicError, RuntimeError, KeyError, SyntaxError)):
        LinearConstraints.from_spec(spec, ["b0", "b1"])


@pytest.mark.parametrize(
    "right",
    [
        "b:a + a + b",
        "a*b*c*d",
        "(d + b + a)^3",
        "(a:c + b + d)^2",
        "(a + b)/(c + d)",
        "c*(b + a) - b",
    ],
)
def test_terms_have_the_names_and_order_that_formulaic_gives(right):
    terms = parse_formula(f"y ~ {right}", list("yabcd")).terms
    ours = [":".join(factor.label for factor in term) for term in terms]
    assert ["1", *ours] == [str(term) for term in formulaic.Formula(right)]
