"""What every source yields, in the order in which it became known."""

from mhe_node.gnss.ephemeris import NavigationRecord
from mhe_node.gnss.epoch import CorrectedEpoch, RawEpoch

Epoch = RawEpoch | CorrectedEpoch
Record = Epoch | NavigationRecord
