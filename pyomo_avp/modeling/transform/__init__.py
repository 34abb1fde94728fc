"""The transformations `avp.sla`, `avp.smooth` and `avp.linearize`."""
