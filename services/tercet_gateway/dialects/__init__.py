"""Other gateways' wire formats. A dialect translates to and from the native model, and no more.

Tercet is not affiliated with any of these companies.
"""
