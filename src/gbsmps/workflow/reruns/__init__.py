"""Which jobs must run. That follows from the results' own records and the inputs' contents, and from no clock.

marks         how a rule says that a file or a param does not count in the usual way
planner       compares what each result was made from with what it would now be made from
own_records   does so for a result that has no record in made-from/, such as one of an earlier release
same_circuit  the evidence that such a result is of the dataset's present circuit
dag           puts the planner's choice in place of Snakemake's
"""
