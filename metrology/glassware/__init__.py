"""The rules of PTB-Prüfregeln 21 for glassware: test points, the meniscus and the go/no-go check."""

from aliquot.metrology.glassware.meniscus import gas_meniscus_correction_ul as gas_meniscus_correction_ul
from aliquot.metrology.glassware.meniscus import meniscus_ul as meniscus_ul
from aliquot.metrology.glassware.overflow import OverflowCheck as OverflowCheck
from aliquot.metrology.glassware.overflow import overflow_check as overflow_check
from aliquot.metrology.glassware.points import GRADUATED as GRADUATED
from aliquot.metrology.glassware.points import adjustment_of as adjustment_of
from aliquot.metrology.glassware.points import lot_points as lot_points
from aliquot.metrology.glassware.points import needs_mercury as needs_mercury
from aliquot.metrology.glassware.points import points_to_test as points_to_test
