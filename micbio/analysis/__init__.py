"""An analysis under way: what each "auto" comes to, and the stages that it runs."""
