from . import (
    choice as choice,
    design as design,
    fit as fit,
    image as image,
    mar as mar,
    mra as mra,
    points as points,
    realize as realize,
    simd as simd,
    stack as stack,
)
