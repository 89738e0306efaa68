"""The tables of other publishers, and how each turns into the product's own columns.

To add a layout, write one file like those here, and add it to its list. The first that recognises a table reads it.
"""

from tabasco.inputs.layouts.aspe import ASPE, HUBEAU
from tabasco.inputs.layouts.hydrorivers import HYDRORIVERS
from tabasco.inputs.layouts.layout import Layout
from tabasco.inputs.layouts.rht import RHT
from tabasco.inputs.layouts.roe import ROE
from tabasco.inputs.layouts.sudoang import SUDOANG

NETWORK_LAYOUTS: list[Layout] = [RHT, SUDOANG, HYDRORIVERS]
OBSTACLE_LAYOUTS: list[Layout] = [ROE]
SURVEY_LAYOUTS: list[Layout] = [ASPE, HUBEAU]
