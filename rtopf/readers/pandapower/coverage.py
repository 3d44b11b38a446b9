"""What becomes of every table, column and option of a pandapower net. docs/networks.md shows it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    """Columns are listed with blanks between them."""

    modelled: str
    inert: str = ""
    """No effect on a balanced power flow or its optimum: labels, and data for other calculations."""
    unused: dict[str, str] = field(default_factory=dict)
    """A warning with this text names the elements in service whose value is neither empty nor 0."""


_RANGE = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
_CURVE = "reactive_capability_curve id_q_capability_characteristic"
_TAP = "tap_side tap_neutral tap_step_percent tap_step_degree tap_pos tap_changer_type"
_PHASES = "bus in_service name scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar sn_mva"
_SHORT_CIRCUIT = "k rx generator_type max_ik_ka kappa lrc_pu current_source"
_HEATING = (
    "wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius "
    "reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity "
    "r_theta_kelvin_per_mw mc_joule_per_m_k"
)
_REDISPATCH = "is for pandapower's redispatch, and not used. Put the cost into cp1_eur_per_mw"

ALWAYS_INERT = "name type std_type geo"
TABLES = {
    "bus": Table("vn_kv in_service min_vm_pu max_vm_pu", "zone"),
    "load": Table(
        f"bus in_service name p_mw q_mvar scaling {_RANGE} const_z_p_percent const_i_p_percent const_z_q_percent "
        "const_i_q_percent",
        "sn_mva zone",
    ),
    "sgen": Table(f"bus in_service name p_mw q_mvar scaling sn_mva {_RANGE} {_CURVE}", f"curve_style {_SHORT_CIRCUIT}"),
    "gen": Table(
        f"bus in_service p_mw vm_pu scaling sn_mva slack min_vm_pu max_vm_pu {_RANGE} {_CURVE}",
        "curve_style slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    ),
    "ext_grid": Table(
        f"bus in_service vm_pu va_degree {_RANGE}",
        "slack_weight s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    ),
    "storage": Table(f"bus in_service p_mw q_mvar scaling sn_mva soc_percent min_e_mwh max_e_mwh {_RANGE}"),
    "asymmetric_load": Table(_PHASES, "sn_a_mva sn_b_mva sn_c_mva"),
    "asymmetric_sgen": Table(_PHASES, "sn_a_mva sn_b_mva sn_c_mva current_source"),
    "motor": Table(
        "bus in_service pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "shunt": Table("bus in_service p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table", "max_step"),
    "ward": Table("bus in_service ps_mw qs_mvar pz_mw qz_mvar"),
    "xward": Table("bus in_service ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu", "slack_weight"),
    "switch": Table("bus element et closed z_ohm", "in_ka"),
    "line": Table(
        "from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df parallel "
        "max_loading_percent alpha temperature_degree_celsius",
        f"r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree tdpf {_HEATING}",
    ),
    "trafo": Table(
        "hv_bus lv_bus in_service sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree "
        f"parallel df max_loading_percent {_TAP} {_TAP.replace('tap', 'tap2')} tap_dependency_table "
        "id_characteristic_table leakage_resistance_ratio_hv leakage_reactance_ratio_hv",
        "tap_min tap_max tap2_min tap2_max vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial "
        "pt_percent oltc xn_ohm rn_ohm power_station_unit",
    ),
    "trafo3w": Table(
        "hv_bus mv_bus lv_bus in_service sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent "
        "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_mv_degree "
        f"shift_lv_degree max_loading_percent {_TAP} tap_at_star_point tap_dependency_table id_characteristic_table",
        "tap_min tap_max vector_group vk0_x vkr0_x vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent "
        "vkr0_mv_percent "
        "vkr0_lv_percent",
    ),
    "impedance": Table(
        "from_bus to_bus in_service sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
        "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
        {"max_loading_percent": "limits nothing, as an impedance has no rating here. Make it a line"},
    ),
    "dcline": Table(
        "from_bus to_bus in_service p_mw loss_percent loss_mw min_p_mw max_p_mw min_q_from_mvar max_q_from_mvar "
        "min_q_to_mvar max_q_to_mvar",
        "vm_from_pu vm_to_pu",
    ),
    "poly_cost": Table(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2",
        unused=dict.fromkeys(("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"), _REDISPATCH),
    ),
    "pwl_cost": Table("element et power_type points"),
    "controller": Table(
        "",
        "object order level initial_run recycle",
        {"in_service": "is set, but pandapower's own controllers are not run. Taps and set points stay where they are"},
    ),
}
REFUSED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "source_dc", "load_dc")
"""An element in service is an error."""
INERT = ("measurement", "group")

OPTIONS = {
    "distributed_slack": "Set grid.balancing: shared, and give the weights as grid.participation",
    "tdpf": "Lines keep the resistance that they have. Set temperature_degree_celsius and consider_line_temperature",
    "run_control": "Run it once, and save the net with its taps",
    "trafo_loading": "A transformer's loading is that of its current",
}
"""Those of `net.user_pf_options` that are not followed, and what to do."""
