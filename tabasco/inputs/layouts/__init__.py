"""The tables of other publishers, and how each turns into the product's own columns.

To add a layout, write one file like those here, and add it to its list. The first that recognises a table reads it.
"""

from tabasco.inputs.layouts.amber import AMBER
from tabasco.inputs.layouts.aspe import ASPE
from tabasco.inputs.layouts.bdoe import BDOE
from tabasco.inputs.layouts.by_species import BY_SPECIES, NFPD
from tabasco.inputs.layouts.ccm2 import CCM2
from tabasco.inputs.layouts.eu_hydro import EU_HYDRO
from tabasco.inputs.layouts.french_lines import BD_TOPAGE, BD_TOPO
from tabasco.inputs.layouts.hubeau import HUBEAU
from tabasco.inputs.layouts.hydrorivers import HYDRORIVERS
from tabasco.inputs.layouts.layout import Layout
from tabasco.inputs.layouts.nhdplus import NHDPLUS
from tabasco.inputs.layouts.os_open_rivers import OS_OPEN_RIVERS
from tabasco.inputs.layouts.rec2 import REC2
from tabasco.inputs.layouts.rht import RHT
from tabasco.inputs.layouts.roe import ROE
from tabasco.inputs.layouts.sudoang import SUDOANG

NETWORK_LAYOUTS: list[Layout] = [
    RHT,
    SUDOANG,
    HYDRORIVERS,
    BD_TOPAGE,
    BD_TOPO,
    CCM2,
    EU_HYDRO,
    REC2,
    NHDPLUS,
    OS_OPEN_RIVERS,
]
OBSTACLE_LAYOUTS: list[Layout] = [ROE, AMBER, BDOE]
SURVEY_LAYOUTS: list[Layout] = [ASPE, HUBEAU, NFPD, BY_SPECIES]
