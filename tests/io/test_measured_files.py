"""Files of real microscopes and programs, against what their sources and libraries say."""

import numpy as np
import pytest

import fluorobayes
from support.formats import refusal

# rows, first and last frame counted from 1
TABLES = {
    "bagol/MPI_expected_MAPN.mat": (44, None, None),
    "bagol/SMD_DNA-Origami_MPI.mat": (2619, 89, 39784),
    "bstore/MT0.N1.LD-AS-Exp_Localizations.csv": (18948, 1, 19995),
    "bstore/fiducials.dat": (27762, 50, 13660),
    "colicoords/03_storm.csv": (17361, 1, 1850),
    "jensen_mbc/Data_WTCentral1_1.csv": (13518, 3, 29980),
    "locan/Elyra_dstorm_data.txt": (15, 1, 1),
    "locan/Nanoimager_dstorm_data.csv": (14, 1, 4378),
    "locan/Thunderstorm_dstorm_data.csv": (19, 2001, 2001),
    "locan/decode_dstorm_data.h5": (96, 295, 19553),
    "locan/rapidSTORM_dstorm_data.txt": (14, 1, 1),
    "locan/smap_dstorm_data.mat": (4884, 1, 1001),
    "locpix/C15_EGFR647_EREG568_FOV4.parquet": (61888, 1, 9990),
    "nstorm/nikontestdata.bin.txt": (10, 1, 22014),
    "owenlab/data_channel2.txt": (11696, None, None),
    "picasso_sim/testdata_locs.hdf5": (564, 12, 991),
    "pyme/test_csv.csv": (4281, 2, 22113),
    "pyme/test_hdf.hdf": (4281, 2, 22113),
    "quickpbsa/ExampleStack_tsoutput.csv": (22, None, None),
    "sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat": (84354, 100, 9999),
    "sieben/test_data.csv": (30843, 1, 15000),
    "thunderstorm/tubulins1_00020.csv": (49, 20, 20),
}
IMAGES = {
    "MESAFRET/D_1_AA.tif": ("YX", [512, 512], 303.3),
    "bstore/Cos7_A647_WF1_MMStack_Pos0.ome.tif": ("YX", [512, 512], None),
    "locan/images.tif": ("TYX", [5, 128, 128], None),
    "picasso_sim/testdata.raw": ("TYX", [100, 32, 32], 160),
    "storm_analysis/sample.dax": ("TYX", [11, 256, 256], None),
    "vendor_OMETIFF/170918_tn_neutrophil_migration_wave.ome.tif": ("YX", [1024, 1024], None),
    "vendor_OMETIFF/P1_T0.tif": ("YX", [256, 256], 5230.4),
    "vendor_aicspylibczi/CD_s_1_t_3_c_2_z_5.czi": ("TCZYX", [3, 2, 5, 170, 240], 90.577),
    "vendor_aicspylibczi/s_1_t_1_c_1_z_1.czi": ("YX", [325, 475], 1083.33),
    "vendor_arcadia_nd2/example-multichannel.nd2": ("CYX", [4, 256, 256], 323.39),
    "vendor_arcadia_nd2/example-timelapse.nd2": ("TYX", [53, 64, 64], 325),
    "vendor_readlif/xz-example.lif": ("PTCYX", [3, 20, 2, 128, 128], 140.28),
}


@pytest.mark.parametrize("name", TABLES)
def test_table(measured, name):
    facts = fluorobayes.read(measured(name)).describe()
    assert (facts["rows"], facts["first_frame"], facts["last_frame"]) == TABLES[name]


@pytest.mark.parametrize("name", IMAGES)
def test_image(measured, name):
    facts, (axes, shape, size) = fluorobayes.read(measured(name)).describe(), IMAGES[name]
    assert (facts["axes"], facts["shape"]) == (axes, shape)
    assert facts["pixel_size_nm"] == (size and pytest.approx(size, rel=1e-4))


def test_precisions_and_times(measured):
    picked = fluorobayes.read(measured("resi/R1_apicked.hdf5"))
    assert np.median(picked.sd_nm) == pytest.approx(1.9, abs=0.1)
    assert (picked.frame_count, round(picked.exposure_s, 3)) == (30000, 0.1)
    assert np.count_nonzero(picked.group == 1) == 5089
    matrix = fluorobayes.read(measured("sieben/A647_COT_1200mW_10ms_tracks_Gap0.mat"))
    assert np.median(matrix.sd_nm) == pytest.approx(13.8, abs=0.05) and matrix.group is None
    assert fluorobayes.read(measured("sieben/test_data.csv")).sd_nm[0] == 11.165


def test_byte_orders(measured):
    raw = measured("picasso_workflow/3C_30px_1kframes_shifted_MMStack_Pos0.ome.raw")
    assert np.median(fluorobayes.read(raw).frames) == 589
    assert fluorobayes.read(raw).exposure_s == pytest.approx(0.1, rel=1e-3)
    assert np.median(fluorobayes.read(measured("storm_analysis/sample.dax")).frames) == 108


def test_refusals(measured):
    assert "cluster stat" in refusal(measured("bstore/locResults_A647_Pos0_processed.csv"))
    assert "--pixel-size-nm" in refusal(measured("pmhc/picasso_frame1.csv"))


def test_planes_are_those_that_the_libraries_read_whole(measured):
    import czifile
    import liffile
    import nd2
    import tifffile

    def same(path, whole, **options):
        ours = np.asarray(fluorobayes.read(path, **options).frames)
        assert np.array_equal(ours.squeeze(), whole)

    path = measured("vendor_aicspylibczi/CD_s_1_t_3_c_2_z_5.czi")
    same(path, czifile.imread(str(path)).squeeze()[:, 1, 3], channel="LED470", plane=4)
    path = measured("vendor_arcadia_nd2/example-multichannel.nd2")
    same(path, nd2.imread(path)[2], channel="FITC BP")
    path = measured("vendor_arcadia_nd2/example-timelapse.nd2")
    same(path, nd2.imread(path))
    assert fluorobayes.read(path).exposure_s == pytest.approx(0.50016, rel=1e-4)
    path = measured("vendor_readlif/LeicaLASX_wavelength-sweep_example.lif")
    same(path, liffile.imread(path, image=2)[:, 6, 4], position=3, channel=7, plane=5)
    path = measured("vendor_OMETIFF/181003_multi_pos_time_course_1_MMStack.ome.tif")
    same(path, tifffile.imread(path)[:, 1], position=2)
