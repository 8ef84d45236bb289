from . import design as design
from . import image as image
from . import mar as mar
from . import mra as mra
from . import simd as simd
