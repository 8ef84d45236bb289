treefield_sources(far_field.cpp forms.cpp interface.cpp)
