"""The search of a part of a form, and the workers for neighbourhoods and for separate parts."""
