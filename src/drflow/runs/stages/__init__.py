"""The workflow's side of the library: the plan of a run, the store, and the stages that go from files to a file."""
