"""The two analyses of a photon trace."""

from fluorobayes.data import PhotonTrace
from fluorobayes.fcs._settings import CurveSettings, TrajectorySettings
from fluorobayes.fcs._simulate import curve_sample, trajectory_sample
from fluorobayes.fcs.curve import run_curve
from fluorobayes.fcs.trajectory import run_trajectory
from fluorobayes.inference import Analysis, Input

_PHOTONS = Input(
    "data", "Photons", "A photon file of a point measurement, or its counts a bin.", (PhotonTrace,)
)

FCS_CURVE = Analysis(
    name="fcs-curve",
    title="Curve",
    settings=CurveSettings,
    inputs=(_PHOTONS,),
    run=run_curve,
    sample=curve_sample,
    methods=(
        "Photons were correlated by the multiple-tau scheme, and free diffusion through a Gaussian "
        "focus was fitted by generalised least squares. Intervals are central 95 % intervals of a "
        "Bayesian bootstrap over segments of the trace, which keeps the correlations between the "
        "errors at different lags; for a stored curve, errors were drawn from their theoretical "
        "covariance. Unless they were given, models with and without a triplet and a minor, slower "
        "species were averaged by their posterior probabilities."
    ),
)

FCS_TRAJECTORY = Analysis(
    name="fcs-trajectory",
    title="Trajectory",
    settings=TrajectorySettings,
    inputs=(_PHOTONS,),
    run=run_trajectory,
    sample=trajectory_sample,
    methods=(
        "Photon counts were modelled as Poisson about the integrated emission of one molecule that "
        "diffuses freely through a Gaussian focus (McBride and Sgouralis, Hamiltonian Monte Carlo "
        "methods for spectroscopy data analysis). The trajectory was sampled by Hamiltonian Monte "
        "Carlo with reflection moves, jointly with the diffusion coefficient, brightness and "
        "background where those were not fixed. Intervals are central 95 % posterior intervals."
    ),
)
