"""The Copernicus river network of Europe, EU-Hydro. Its id is `OBJECT_ID`; `OBJECTID` only numbers the rows."""

from tabasco.inputs.layouts.layout import Layout

EU_HYDRO = Layout(
    "EU-Hydro",
    columns={
        "reach_id": ["OBJECT_ID"],
        "downstream_id": ["NEXTDOWNID"],
        "length_m": ["LENGTH"],
        "river_name": ["nameText"],
    },
    recognise=lambda table: "downstream_id" in table and any(name.upper() == "OBJECT_ID" for name in table.frame),
)
