"""Requests and checks that many tests make."""


def ok(response, *statuses):
    """The JSON of a reply that has one of `statuses`, by default 200 or 201."""
    assert response.status_code in (statuses or (200, 201)), response.text
    return response.json()


def refused(response, status=422):
    """The errors of a problem reply, as {pointer: detail}."""
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    return {error["pointer"]: error["detail"] for error in problem["errors"]}
