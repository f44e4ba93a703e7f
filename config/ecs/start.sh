#!/bin/sh
# An entry point for ECS: puts the task's metadata in variables, then becomes tailrace.
set -eu

task=$(node -e '
  fetch(`${process.env.ECS_CONTAINER_METADATA_URI_V4}/task`)
    .then((reply) => reply.json())
    .then(({ Cluster, TaskARN, Family }) => console.log(Cluster, TaskARN, Family));
')
read -r ECS_CLUSTER ECS_TASK_ARN ECS_TASK_FAMILY <<END
$task
END
export ECS_CLUSTER ECS_TASK_ARN ECS_TASK_FAMILY
exec tailrace "$@"
