"""Where the classes are now that old pickles name by another module."""

from lblrt_base.moved import keep_former_modules

keep_former_modules(
    {
        "instruments.digital": {"DigitalCorrelation": "instruments"},
        "instruments.interferometer": {"Interferometer": "instruments"},
        "instruments.memo": {"Memo": "instruments.parts.memo"},
        "instruments.presets": {"Iasi": "instruments.iasi", "Img": "instruments.img", "SolarFtir": "instruments.ftir"},
        "instruments.radiometer": {"Radiometer": "instruments", "Signal": "instruments"},
        "instruments.slit_spectrometer": {"SlitSpectrometer": "instruments"},
        "instruments.spectrometer": {"Window": "instruments"},
    }
)
