"""What the designs that assume "at random" share: subjects pass through steps, and an outcome is observed at the end.

A missing outcome and a point treatment have one step. Dropout and a changing treatment have one for each visit.
"""
