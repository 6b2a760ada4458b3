"""A plan's tasks, done by hand."""

from sabrlmm.engine import Plan


def output_of(plan, task, prepared):
    return plan.perform(task, [prepared[each] for each in plan.needs(task)])


def prepared_for(plan):
    prepared = []
    for task in range(plan.preparations):
        prepared.append(output_of(plan, task, prepared))
    return prepared


def result_of(plan, prepared, chunks=None):
    """No chunk hears of what a checkpoint has finished."""
    tasks, sums = range(plan.preparations, plan.tasks), plan.no_sums
    chunks = chunks or (output_of(plan, task, prepared) for task in tasks)
    while not sums.is_last:
        sums = plan.checkpoint(sums, chunks, prepared.__getitem__)
    return plan.result(sums)


def backwards(request):
    """The last chunk first, and each in a plan of its own, as on a new worker."""
    plan = Plan(request, {})
    prepared, tasks = prepared_for(plan), range(plan.preparations, plan.tasks)
    chunks = [output_of(Plan(request, {}), task, prepared) for task in reversed(tasks)]
    return result_of(plan, prepared, reversed(chunks))
