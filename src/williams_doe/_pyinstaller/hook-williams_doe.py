"""What a frozen app needs that no import statement shows: names are imported on first use."""

from PyInstaller.utils.hooks import collect_all, collect_data_files, collect_submodules

_, binaries, kernels = collect_all("williams_ext")
datas = collect_data_files("williams_doe")
hiddenimports = [*collect_submodules("williams_doe", lambda n: "_pyinstaller" not in n), *kernels]
