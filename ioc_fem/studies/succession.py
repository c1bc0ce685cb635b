"""Which runs follow a finished one: its chain's next level, and the starts that waited for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ioc_fem.convergence.finished_run import Finished
from ioc_fem.studies.plan import Chain, Failure
from ioc_fem.studies.schedule import Schedule
from ioc_fem.studies.task import Task


@dataclass
class Succession:
    """Random starts use the meshes of start 0, so that their objectives can be compared."""

    schedule: Schedule
    local: bool  # all tasks run in this process, so that one can assemble for the next
    _waiting: dict[int, list[Task]] = field(default_factory=dict)  # by swept problem
    _last_level: dict[Chain, int] = field(default_factory=dict)  # of those that have waited

    def first(self, tasks: Sequence[Task]) -> list[Task]:
        """Of the tasks for level 0, those that can run at once."""
        if not self.schedule.led:
            return list(map(self._looking_ahead, tasks))
        if self.schedule.adaptive:
            tasks = [
                t if isinstance(own := t.chain.problem, Failure) else replace(t, meshes=(own.mesh,))
                for t in tasks
            ]
        for task in (task for task in tasks if task.chain.start):
            self._waiting.setdefault(task.chain.variant, []).append(task)
        return [task for task in tasks if not task.chain.start]

    def after(self, task: Task, run: Finished | None) -> list[Task]:
        if self._goes_on(task, run):
            return [self._next(task, run)]
        followers = [] if task.chain.start else self._waiting.pop(task.chain.variant, [])
        last = task.level - bool(task.failure)
        self._last_level |= {other.chain: last for other in followers}
        return [replace(other, meshes=task.meshes) for other in followers]

    def _looking_ahead(self, task: Task) -> Task:
        sure = self.local and not self.schedule.led and task.level + 1 < (self.schedule.fixed or 0)
        return replace(task, ahead=[] if sure else None)

    def _goes_on(self, task: Task, run: Finished | None) -> bool:
        schedule, problem = self.schedule, task.chain.problem
        if task.chain in self._last_level:
            return task.level < self._last_level[task.chain]
        if schedule.adaptive and run is None:  # nothing says where to refine
            return False
        if isinstance(problem, Failure):
            return task.level + 1 < (schedule.fixed or 1)
        first = problem.mesh
        cells = (
            len(run.result.problem.mesh.cells)
            if run
            else len(first.cells) << first.dimension * task.level
        )
        estimate = run.measured.get("estimate") if run else None
        return schedule.goes_on(first, task.level, cells, estimate)

    def _next(self, task: Task, run: Finished | None) -> Task:
        ready = task.ahead.pop() if task.ahead else None
        following = replace(
            task, level=task.level + 1, previous=run, assembly=ready if run else None, retry=False
        )
        if not task.meshes or following.level < len(task.meshes):
            return self._looking_ahead(following)
        assert run is not None
        if run.result.eta is None:
            reason = f"level {task.level} has no error estimate: {run.measured['no_estimate']}"
            return replace(following, failure=Failure(reason))
        try:
            mesh = self.schedule.next_mesh(task.meshes[-1], run.result)
        except Exception as error:  # users' conditions run here
            return replace(following, failure=Failure.of(error))
        return replace(following, meshes=(*task.meshes, mesh))
