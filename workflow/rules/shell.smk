# What every rule's shell knows. These are no params, since a change in them must not rerun anything.
#   step NAME ...   calls gbsmps.workflow.steps.NAME with this interpreter, $PYTHON
#   $MIRROR         the mirror of the published files, or nothing
#   $MACHINE        the machine that a run must fit, as JSON

shell.prefix("{SESSION.shell_prefix}")
